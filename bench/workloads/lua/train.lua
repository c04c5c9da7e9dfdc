-- A back office: JSON round trips, word statistics, a class hierarchy, queues, routes and matrices.

local seed = 17
local function random(n)
  seed = (seed * 1103515245 + 12345) & 0x7fffffff
  return (seed >> 8) % n + 1
end

local words = {}
for i = 1, 900 do
  local letters = {}
  for j = 1, random(7) + 1 do letters[j] = string.char(96 + random(26)) end
  words[i] = table.concat(letters)
end
local function word() return words[random(random(#words))] end

local function encode(value, out)
  local kind = type(value)
  if kind == "string" then
    out[#out + 1] = '"' .. value .. '"'
  elseif kind ~= "table" then
    out[#out + 1] = tostring(value)
  elseif #value > 0 then
    for i, item in ipairs(value) do
      out[#out + 1] = i == 1 and "[" or ","
      encode(item, out)
    end
    out[#out + 1] = "]"
  else
    local keys = {}
    for key in pairs(value) do keys[#keys + 1] = key end
    table.sort(keys)
    for i, key in ipairs(keys) do
      out[#out + 1] = string.format('%s"%s":', i == 1 and "{" or ",", key)
      encode(value[key], out)
    end
    out[#out + 1] = "}"
  end
  return out
end

local function decode(text, at)
  local first = text:sub(at, at)
  if first == '"' then return text:match('^"([^"]*)"()', at) end
  if first == "[" or first == "{" then
    local result, key = {}, 0
    repeat
      if first == "{" then key, at = decode(text, at + 1) else key = key + 1 end
      result[key], at = decode(text, at + 1)
    until text:byte(at) ~= 44
    return result, at + 1
  end
  local token, after = text:match("^([%w.+-]+)()", at)
  return tonumber(token) or token == "true", after
end

local function orders()
  local total = 0
  for id = 1, 3000 do
    local lines = {}
    for i = 1, random(4) do lines[i] = { item = word(), price = random(9000) / 100, count = random(5) } end
    local order = decode(table.concat(encode({ id = id, paid = id % 3 > 0, lines = lines }, {})), 1)
    for _, line in ipairs(order.lines) do
      if order.paid then total = total + line.price * line.count end
    end
  end
  return string.format("%.2f", total)
end

local function frequencies()
  local parts, counts, ranked = {}, {}, {}
  for i = 1, 60000 do parts[i] = word() end
  for found in table.concat(parts, " "):gsub("e", "E"):lower():gmatch("%a+") do
    counts[found] = (counts[found] or 0) + 1
  end
  for found in pairs(counts) do table.insert(ranked, found) end
  table.sort(ranked, function(a, b) return counts[a] > counts[b] or counts[a] == counts[b] and a < b end)
  return table.concat(ranked, " ", 1, 5)
end

local Account = {}
Account.__index = Account
function Account.new(class, balance) return setmetatable({ balance = balance }, class) end
function Account:fee() return 1 end
function Account:withdraw(amount)
  if amount > self.balance then error("overdrawn") end
  self.balance = self.balance - amount - self:fee()
end
local Savings = setmetatable({}, Account)
Savings.__index = Savings
function Savings:fee() return self.balance // 1000 end

local function bank()
  local accounts, refused = {}, 0
  for i = 1, 200 do accounts[i] = (i % 3 == 0 and Savings or Account):new(random(5000)) end
  local transfers = coroutine.wrap(function()
    for _ = 1, 90000 do coroutine.yield(accounts[random(200)], accounts[random(200)], random(90)) end
  end)
  for from, to, amount in transfers do
    if pcall(from.withdraw, from, amount) then to.balance = to.balance + amount + 1 else refused = refused + 1 end
  end
  return refused
end

local function push(heap, item)
  local at = #heap + 1
  while at > 1 and heap[at // 2].cost > item.cost do heap[at], at = heap[at // 2], at // 2 end
  heap[at] = item
end

local function pop(heap)
  local top, last = heap[1], table.remove(heap)
  local at, size = 1, #heap
  while at * 2 <= size do
    local child = at * 2
    if child < size and heap[child + 1].cost < heap[child].cost then child = child + 1 end
    if heap[child].cost >= last.cost then break end
    heap[at], at = heap[child], child
  end
  if size > 0 then heap[at] = last end
  return top
end

local function routes()
  local roads, settled, heap, farthest = {}, {}, { { town = 1, cost = 0 } }, 0
  for town = 1, 18000 do
    roads[town] = {}
    for i = 1, 4 do roads[town][i] = { random(18000), random(100) } end
  end
  while #heap > 0 do
    local here = pop(heap)
    if not settled[here.town] then
      settled[here.town], farthest = true, math.max(farthest, here.cost)
      for _, road in ipairs(roads[here.town]) do push(heap, { town = road[1], cost = here.cost + road[2] }) end
    end
  end
  return farthest
end

local function forecast()
  local size, matrix, state = 90, {}, {}
  for i = 1, size do
    matrix[i], state[i] = {}, 1.0
    for j = 1, size do matrix[i][j] = 1 / (i + j - 1) end
  end
  for _ = 1, 300 do
    local following, norm = {}, 0
    for i = 1, size do
      local row, sum = matrix[i], 0
      for j = 1, size do sum = sum + row[j] * state[j] end
      following[i], norm = sum, norm + sum * sum
    end
    for i = 1, size do state[i] = following[i] / math.sqrt(norm) end
  end
  return string.format("%.6f", state[1])
end

local function compose(f, g, ...)
  if not g then return f end
  return compose(function(x) return g(f(x)) end, ...)
end

local function discounts()
  local total = 0
  for i = 1, 50000 do
    local rule = compose(function(x) return x - i % 7 end, math.abs, function(x) return x * 9 // 10 end)
    total = total + rule(random(500))
  end
  return total
end

for _ = 1, 2 do
  print(orders(), frequencies(), bank(), routes(), forecast(), discounts())
end
