-- A toolbox: an expression compiler, LZW, a balanced tree, text diffs, log parsing and numerics.

local seed = 20011
local function pick(n)
  seed = seed * 48271 % 2147483647
  return seed % n + 1
end

local function expression(depth)
  if depth == 0 or pick(7) == 1 then return pick(2) == 1 and tostring(pick(99)) or ({ "x", "y", "width" })[pick(3)] end
  local text = expression(depth - 1) .. " " .. ({ "+", "-", "*" })[pick(3)] .. " " .. expression(depth - 1)
  return pick(2) == 1 and "(" .. text .. ")" or text
end

local precedence = { ["+"] = 1, ["-"] = 1, ["*"] = 2 }
local Parser = {}
Parser.__index = Parser

function Parser:take()
  local taken = self.token
  local token, after = self.text:match("^%s*(%w+)()", self.at)
  if not token then token, after = self.text:match("^%s*(.?)()", self.at) end
  self.token, self.at = token, after
  return taken
end

function Parser:operand()
  local token = self:take()
  if token == "(" then return self:binary(1), self:take() end
  local number = tonumber(token)
  if number then return function() return number end end
  return function(scope) return scope[token] end
end

function Parser:binary(least)
  local result = self:operand()
  while (precedence[self.token] or 0) >= least do
    local operator = self:take()
    local left, right = result, self:binary(precedence[operator] + 1)
    if operator == "+" then result = function(scope) return left(scope) + right(scope) end
    elseif operator == "-" then result = function(scope) return left(scope) - right(scope) end
    else result = function(scope) return left(scope) * right(scope) % 10007 end end
  end
  return result
end

local function calculator()
  local total, globals = 0, { __index = { width = 80 } }
  for _ = 1, 700 do
    local parser = setmetatable({ text = expression(5), at = 1 }, Parser)
    parser:take()
    local compiled = parser:binary(1)
    for x = 1, 20 do total = total + compiled(setmetatable({ x = x, y = -x }, globals)) end
  end
  return total
end

local function log_line(i)
  return string.format("%02d:%02d [%s] worker-%d took %dms", i // 60 % 24, i % 60,
    ({ "info", "info", "warn", "debug" })[pick(4)], pick(12), pick(pick(900)))
end

local function lines(count)
  return coroutine.wrap(function()
    for i = 1, count do coroutine.yield(log_line(i)) end
  end)
end

local function logs()
  local slowest, kept = {}, {}
  for line in lines(25000) do
    local level, worker, time = line:match("%[(%l+)%] ([%w-]+) took (%d+)")
    if level ~= "debug" then slowest[worker] = math.max(slowest[worker] or 0, tonumber(time)) end
    if level == "warn" then kept[#kept + 1] = line end
  end
  table.sort(kept)
  return slowest["worker-3"], table.concat(kept, "\n")
end

local function compress(text)
  local codes, count, current, crc = {}, 256, "", 0xffffffff
  for i = 0, 255 do codes[string.char(i)] = i end
  for i = 1, #text do
    local letter = text:sub(i, i)
    if codes[current .. letter] then
      current = current .. letter
    else
      crc = crc ~ codes[current]
      for _ = 1, 16 do crc = crc >> 1 ~ (0xedb88320 & -(crc & 1)) end
      codes[current .. letter], count, current = count, count + 1, letter
    end
  end
  return crc
end

local function insert(node, key)
  if not node then return { key = key, level = 1 } end
  if key < node.key then node.left = insert(node.left, key)
  elseif key > node.key then node.right = insert(node.right, key) end
  local left = node.left
  if left and left.level == node.level then node.left, left.right, node = left.right, node, left end
  local right = node.right
  if right and right.right and right.right.level == node.level then
    node.right, right.left, right.level, node = right.left, node, right.level + 1, right
  end
  return node
end

local function index()
  local root
  for _ = 1, 35000 do root = insert(root, pick(50000)) end
  return root.key
end

local function distance(a, b)
  local previous, from, to = {}, { a:byte(1, -1) }, { b:byte(1, -1) }
  for j = 0, #to do previous[j] = j end
  for i, letter in ipairs(from) do
    local row = { [0] = i }
    for j = 1, #to do
      row[j] = math.min(previous[j] + 1, row[j - 1] + 1, previous[j - 1] + (letter == to[j] and 0 or 1))
    end
    previous = row
  end
  return previous[#to]
end

local function diffs()
  local total = 0
  for i = 1, 600 do total = total + distance(log_line(i), log_line(i * 7)) end
  return total
end

local function fractal()
  local inside = 0
  for row = -60, 60 do
    for column = -120, 40 do
      local x, y, steps = 0.0, 0.0, 0
      while steps < 120 and x * x + y * y <= 4 do
        x, y, steps = x * x - y * y + column / 60, 2 * x * y + row / 60, steps + 1
      end
      if steps == 120 then inside = inside + 1 end
    end
  end
  return inside
end

for _ = 1, 2 do
  local slowest, warnings = logs()
  print(calculator(), slowest, compress(warnings), index(), diffs(), fractal())
end
