-- Joins the queue of each lock in KEYS, or keeps the place there, and returns 1 if all are held.
-- A lock is a hash from each holder or waiter to "ticket mode expiry".
-- ARGV: the holder, the lease in milliseconds, the step, and the mode of each key. The step is
-- "join", "renew", or "try", which keeps no place if it has to wait.
local holder, lease, is_renewal = ARGV[1], tonumber(ARGV[2]), ARGV[3] == 'renew'
local time = redis.call('TIME')
local now = time[1] * 1000 + math.floor(time[2] / 1000)
local held = 1

for index, key in ipairs(KEYS) do
  local wanted = ARGV[3 + index]
  local own, last, first_conflict = nil, 0, math.huge
  local entries = redis.call('HGETALL', key)
  for at = 1, #entries, 2 do
    local ticket, mode, expiry = string.match(entries[at + 1], '(%d+) (%S+) (%d+)')
    ticket = tonumber(ticket)
    if tonumber(expiry) <= now then
      redis.call('HDEL', key, entries[at])
    else
      last = math.max(last, ticket)
      if entries[at] == holder then
        own = ticket
      elseif mode ~= wanted or mode == 'exclusive' then
        first_conflict = math.min(first_conflict, ticket)
      end
    end
  end

  if is_renewal and not own then
    return 0
  end
  own = own or last + 1
  redis.call('HSET', key, holder, string.format('%d %s %d', own, wanted, now + lease))
  redis.call('PEXPIRE', key, lease)
  if first_conflict < own then
    held = 0
  end
end

if held == 0 and ARGV[3] == 'try' then
  for _, key in ipairs(KEYS) do
    redis.call('HDEL', key, holder)
  end
end
return held
