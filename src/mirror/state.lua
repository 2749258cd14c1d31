-- All that the gateways and `migrate` share about one bucket's mirror. Each step is atomic.
-- ARGV: the step, the two stores, the highest switch number that the caller knows of, the session
-- that the step belongs to (or nothing), and then the step's own arguments.
-- Returns the outcome, the state as JSON, and then the step's own results.
local state_key, changes, queue, ages, writers, writes, blocked, passes, refusals = unpack(KEYS)
local step, stores, known, session = ARGV[1], ARGV[2], tonumber(ARGV[3]), ARGV[4]
local arguments = {}
for index = 5, #ARGV do
  arguments[index - 4] = ARGV[index]
end

-- Times are in milliseconds.
local WRITE_LEASE = 6000
local READ_LEASE = 1000
local HOLD = 2000
local BETWEEN_HOLDS = 300
local CLAIM = 2000
local LIFE, DONE_LIFE, PROVISIONAL_LIFE = 7 * 86400000, 3600000, 60000
local MAX_CHANGE_BYTES, MAX_BLOCKED, MAX_REFUSALS = 24 * 1048576, 5000, 100
-- Puts a key ahead of every other in the queue.
local URGENT = 1e12

local time = redis.call('TIME')
local now = time[1] * 1000 + math.floor(time[2] / 1000)

local function info(section)
  local text = redis.pcall('INFO', section)
  return function(name)
    return type(text) == 'string' and string.match(text, '\n' .. name .. ':(%w+)') or nil
  end
end

local function is_done(record)
  return string.match(record, '^v1%-(%a+)') == 'done'
end

local function number(record)
  return tonumber(string.match(record, '^v1%-%a+%-(%d+)'))
end

local server = info('server')
local run_id = server('run_id') or ''
local stored = redis.call('GET', state_key)
local s = stored and cjson.decode(stored)
if s and s.stores ~= stores then
  if not is_done(s.record) then
    return { 'taken' }
  end
  s, stored = nil, nil
end
-- A snapshot or a replica may lack the latest changes, so what another server wrote counts as lost.
if s and (s.run_id ~= run_id or number(s.next or s.record) < known) then
  s = nil
end

-- Forgets which keys differ. Only a pass over the whole bucket can tell again.
local function need_pass(is_recovery)
  redis.call('DEL', changes, queue, ages, blocked, passes)
  s.epoch = string.sub(s.epoch, 1, 16) .. now
  s.since, s.bytes, s.is_recovery = now, 0, is_recovery
  s.is_tracking, s.has_passed, s.has_overflowed = false, false, false
end

if not s then
  -- Whoever used the server before this one may still be writing a record.
  if tonumber(server('uptime_in_seconds') or WRITE_LEASE) * 1000 < WRITE_LEASE then
    return { 'young' }
  elseif step ~= 'restore' then
    return { 'absent' }
  end
  local record, found, is_provisional, epoch = unpack(arguments)
  local was_lost = found ~= 'none' or (stored and true or false)
  s = {
    stores = stores, run_id = run_id, record = record, epoch = epoch,
    counter = 0, bucket_changes = 0, touched = 0, held_until = 0, next_at = 0,
    writes_from = number(record) > 0 and now + READ_LEASE or 0,
    passes_from = was_lost and now + WRITE_LEASE or 0,
    is_provisional = is_provisional == 'true',
    next = found == 'some' and record or nil,
  }
  redis.call('DEL', writers, writes)
  need_pass(was_lost)
end

local function cost(key)
  return 3 * #key + 300
end

-- The locks must always have room.
local function is_short_of_memory()
  local memory = info('memory')
  local limit = tonumber(memory('maxmemory') or 0)
  return limit > 0 and tonumber(memory('used_memory')) > 0.75 * limit
end

-- A change is a number, followed by "!" if it deletes or may revoke.
local function place_of(change)
  return string.sub(change, -1) == '!' and now - URGENT or now
end

local function add(key, is_urgent, began)
  if not s.is_tracking then
    return
  end
  s.counter = s.counter + 1
  local earlier = redis.call('HGET', changes, key)
  if not earlier then
    s.bytes = s.bytes + cost(key)
    if s.bytes > MAX_CHANGE_BYTES or (s.counter % 64 == 0 and is_short_of_memory()) then
      return need_pass(true)
    end
  end
  is_urgent = is_urgent or (earlier and place_of(earlier) < now)
  local change = s.counter .. (is_urgent and '!' or '')
  redis.call('HSET', changes, key, change)
  redis.call('ZADD', ages, 'NX', began, key)
  -- A place in the future is a claim.
  local place = tonumber(redis.call('ZSCORE', queue, key) or now)
  if place <= now then
    redis.call('ZADD', queue, math.min(place, place_of(change)), key)
  end
end

-- `packed` has a NUL after each key. No key holds one, so it also marks a write among the ages.
local function add_all(packed, is_urgent, id)
  local began = redis.call('ZSCORE', ages, '\0' .. id) or now
  for key in string.gmatch(packed, '(%Z*)%z') do
    add(key, is_urgent, began)
  end
end

local function remove_write(id)
  redis.call('ZREM', writers, id)
  redis.call('HDEL', writes, id)
  redis.call('ZREM', ages, '\0' .. id)
end

-- A write whose gateway has gone silent may have changed any of its keys.
for _, id in ipairs(redis.call('ZRANGEBYSCORE', writers, '-inf', now)) do
  add_all(redis.call('HGET', writes, id) or '', true, id)
  remove_write(id)
end

local function session_now()
  return s.epoch .. '-' .. number(s.record)
end

local function is_held()
  return now < s.held_until or now < s.writes_from or (s.next and not is_done(s.next)) or false
end

local results = {}
local steps = {}

function steps.read() end

function steps.restore() end

function steps.keep()
  s.is_provisional = false
end

function steps.begin_write(id, packed)
  if is_held() then
    return 'no'
  end
  redis.call('ZADD', writers, now + WRITE_LEASE, id)
  redis.call('HSET', writes, id, packed)
  redis.call('ZADD', ages, now, '\0' .. id)
end

function steps.renew_write(id)
  if not redis.call('ZSCORE', writers, id) then
    return 'no'
  end
  redis.call('ZADD', writers, now + WRITE_LEASE, id)
end

-- A write that the store has not answered may still land, so it is left to expire.
function steps.end_write(id, packed, is_urgent, is_unanswered)
  add_all(packed, is_urgent == 'true', id)
  if is_unanswered ~= 'true' then
    remove_write(id)
  end
  if packed ~= '' then
    s.is_provisional = false
  elseif s.is_provisional and redis.call('ZCARD', writers) == 0 then
    return 'unused'
  end
end

function steps.add(packed)
  add_all(packed, true, '')
end

function steps.track()
  if now < s.passes_from then
    return 'no'
  end
  s.is_tracking, s.is_provisional = true, false
end

function steps.need_pass()
  need_pass(true)
end

function steps.report(index, count, progress, is_complete)
  redis.call('HSET', passes, index .. '/' .. count, progress)
  if is_complete == 'true' and not s.has_passed then
    redis.call('HSET', passes, 'complete ' .. index .. '/' .. count, '')
    for other = 0, count - 1 do
      if redis.call('HEXISTS', passes, 'complete ' .. other .. '/' .. count) == 0 then
        return
      end
    end
    s.has_passed = true
  end
end

-- Renews the claims on the keys under way, and claims up to `count` more.
function steps.claim(count, packed)
  for key in string.gmatch(packed, '(%Z*)%z') do
    if tonumber(redis.call('ZSCORE', queue, key) or now) > now then
      redis.call('ZADD', queue, now + CLAIM, key)
    end
  end
  if tonumber(count) > 0 then
    results = redis.call('ZRANGEBYSCORE', queue, '-inf', now, 'LIMIT', 0, count)
  end
  for _, key in ipairs(results) do
    redis.call('ZADD', queue, now + CLAIM, key)
  end
end

function steps.look(key)
  local is_being_written = ''
  for _, packed in ipairs(redis.call('HVALS', writes)) do
    if string.find('\0' .. packed, '\0' .. key .. '\0', 1, true) then
      is_being_written = 'true'
    end
  end
  local change, problem = redis.call('HGET', changes, key), redis.call('HGET', blocked, key)
  results = { change or '', problem or '', is_being_written }
end

-- Retires `change`, unless the key has changed again since `looked`.
function steps.settle(key, change, looked, problem)
  local current = redis.call('HGET', changes, key)
  if current == change then
    redis.call('HDEL', changes, key)
    redis.call('ZREM', queue, key)
    redis.call('ZREM', ages, key)
    s.bytes = s.bytes - cost(key)
  elseif current and change ~= '' then
    redis.call('ZADD', ages, looked, key)
    redis.call('ZADD', queue, place_of(current), key)
  end
  if key == '' and change ~= '' then
    s.bucket_changes = s.bucket_changes + 1
  end
  if problem == '' then
    redis.call('HDEL', blocked, key)
  elseif redis.call('HLEN', blocked) < MAX_BLOCKED or redis.call('HEXISTS', blocked, key) == 1 then
    redis.call('HSET', blocked, key, problem)
  else
    s.has_overflowed = true
  end
end

function steps.blocked()
  results = redis.call('HGETALL', blocked)
end

function steps.reports()
  results = redis.call('HGETALL', passes)
end

function steps.refusals()
  results = redis.call('HGETALL', refusals)
end

function steps.count_refusal(name, other)
  if redis.call('HLEN', refusals) >= MAX_REFUSALS and redis.call('HEXISTS', refusals, name) == 0 then
    name = other
  end
  local count = tonumber(string.match(redis.call('HGET', refusals, name) or '0', '%d+'))
  redis.call('HSET', refusals, name, (count + 1) .. ' ' .. now)
  redis.call('PEXPIRE', refusals, LIFE)
end

-- The writes that one hold has kept waiting get through before the next begins.
function steps.hold(id)
  if s.next or now < math.max(s.held_until, s.writes_from) + BETWEEN_HOLDS then
    return 'no'
  end
  s.holder, s.held_until = id, now + HOLD
end

function steps.release(id)
  if s.holder == id then
    s.holder, s.held_until = nil, math.min(now, s.held_until)
  end
end

-- From here a switch cannot be undone. Writes wait until somebody has recorded it on the stores.
function steps.decide(id, record)
  if s.next then
    return s.next ~= record and 'no' or nil
  end
  local is_equal = s.has_passed and not s.has_overflowed
    and redis.call('HLEN', changes) + redis.call('ZCARD', writers) + redis.call('HLEN', blocked) == 0
  local is_holder = s.holder == id and now < s.held_until
  if not (is_done(record) or (is_holder and is_equal)) then
    return 'no'
  end
  s.next, s.next_at, s.holder, s.held_until = record, now, nil, 0
end

-- Readers may use the former primary until their leases end, so writes wait that long.
function steps.commit(record)
  if s.next ~= record then
    return
  end
  s.record, s.next = record, nil
  if is_done(record) then
    need_pass(false)
    redis.call('DEL', refusals)
  else
    s.writes_from = now + READ_LEASE
  end
end

local outcome = 'superseded'
if session == '' or session == session_now() then
  outcome = steps[step](unpack(arguments)) or 'yes'
end

local life = s.is_provisional and PROVISIONAL_LIFE or is_done(s.record) and DONE_LIFE or LIFE
if now - s.touched > PROVISIONAL_LIFE then
  s.touched = now
  for index = 2, #KEYS do
    redis.call('PEXPIRE', KEYS[index], life + PROVISIONAL_LIFE)
  end
end
-- Only denied calls have used the state, and those leave nothing behind.
if outcome == 'unused' then
  redis.call('DEL', state_key)
else
  local text = cjson.encode(s)
  if text ~= stored then
    redis.call('SET', state_key, text, 'PX', life)
  end
end

local first = redis.call('ZRANGE', ages, 0, 1, 'WITHSCORES')
s.oldest = tonumber(first[2] or now)
s.oldest_object = tonumber(first[first[1] == '' and 4 or 2] or now)
s.now, s.session, s.is_held = now, session_now(), is_held()
s.waiting, s.writing = redis.call('HLEN', changes), redis.call('ZCARD', writers)
s.blocked = redis.call('HLEN', blocked)
local reply = { outcome, cjson.encode(s) }
for index, result in ipairs(results) do
  reply[index + 2] = result
end
return reply
