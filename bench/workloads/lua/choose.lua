-- A game: bodies in motion, a cellular world, scripted actors, a puzzle, and saved state.

local state = 0x2545f4914f6cdd1d
local function roll(n)
  state = state ~ (state << 13)
  state = state ~ (state >> 7)
  state = state ~ (state << 17)
  return (state >> 1) % n + 1
end

local Vector = {}
Vector.__index = Vector
local function vector(x, y) return setmetatable({ x = x, y = y }, Vector) end
function Vector.__add(a, b) return vector(a.x + b.x, a.y + b.y) end
function Vector.__sub(a, b) return vector(a.x - b.x, a.y - b.y) end
function Vector.__mul(a, k) return vector(a.x * k, a.y * k) end
function Vector:length() return math.sqrt(self.x ^ 2 + self.y ^ 2) end

local function physics()
  local balls, bounces = {}, 0
  for i = 1, 30 do balls[i] = { at = vector(roll(100), roll(100)), speed = vector(roll(9) - 5, roll(9) - 5) } end
  for _ = 1, 300 do
    for i, ball in ipairs(balls) do
      ball.at = ball.at + ball.speed * 0.1
      if ball.at.x < 0 or ball.at.x > 100 then ball.speed.x = -ball.speed.x end
      if ball.at.y < 0 or ball.at.y > 100 then ball.speed.y = -ball.speed.y end
      for j = 1, i - 1 do
        if (ball.at - balls[j].at):length() < 3 then
          ball.speed, balls[j].speed, bounces = balls[j].speed, ball.speed, bounces + 1
        end
      end
    end
  end
  return bounces
end

local function life()
  local size, cells, alive = 48, {}, 0
  for i = 0, size * size - 1 do cells[i] = roll(3) == 1 end
  for _ = 1, 70 do
    local following = {}
    alive = 0
    for y = 0, size - 1 do
      for x = 0, size - 1 do
        local near = 0
        for dy = -1, 1 do
          for dx = -1, 1 do
            if cells[(y + dy) % size * size + (x + dx) % size] then near = near + 1 end
          end
        end
        local lives = near == 3 or near == 4 and cells[y * size + x]
        following[y * size + x] = lives
        if lives then alive = alive + 1 end
      end
    end
    cells = following
  end
  return alive
end

local function actors()
  local listeners, log, scripts = {}, {}, {}
  local function emit(event, ...)
    for _, listener in ipairs(listeners[event]) do listener(...) end
  end
  for _, event in ipairs({ "move", "attack", "rest" }) do
    listeners[event] = {
      function(name, ...) log[name] = (log[name] or 0) + select("#", ...) end,
      function(name, amount) log[event] = (log[event] or 0) + (amount or #name) end,
    }
  end
  for i = 1, 300 do
    scripts[i] = coroutine.create(function()
      for _ = 1, 200 + roll(100) do
        local mood, name = roll(10), "actor" .. i
        if mood <= 6 then emit("move", name, roll(3), roll(3))
        elseif mood <= 9 then emit("attack", name, roll(20))
        else emit("rest", name) end
        coroutine.yield()
      end
    end)
  end
  while #scripts > 0 do
    for i = #scripts, 1, -1 do
      coroutine.resume(scripts[i])
      if coroutine.status(scripts[i]) == "dead" then table.remove(scripts, i) end
    end
  end
  return log.move + log.attack + log.rest
end

local function queens(size, row, columns, rising, falling)
  if row > size then return 1 end
  local found = 0
  for column = 1, size do
    if not (columns[column] or rising[row + column] or falling[row - column]) then
      columns[column], rising[row + column], falling[row - column] = true, true, true
      found = found + queens(size, row + 1, columns, rising, falling)
      columns[column], rising[row + column], falling[row - column] = false, false, false
    end
  end
  return found
end

local function saves()
  local total = 0
  for slot = 1, 500 do
    local fields = {}
    for i = 1, 25 do
      fields[i] = ("{ name = %q, level = %d, weight = %.1f }"):format(("ab"):rep(roll(4)) .. slot, roll(60), i / 3)
    end
    local items = assert(load("return { " .. table.concat(fields, ",\n") .. " }"))()
    table.sort(items, function(a, b) return a.level + a.weight / 100 < b.level + b.weight / 100 end)
    for _, item in ipairs(items) do
      local packed = string.pack("<zI2", item.name:upper(), item.level)
      local name, level = string.unpack("<zI2", packed)
      local line = ("$name reached $level"):gsub("%$(%w+)", { name = name, level = level })
      total = total + #line + line:find("reached", 1, true)
    end
  end
  return total
end

for _ = 1, 3 do
  print(physics(), life(), actors(), queens(9, 1, {}, {}, {}), saves())
end
