-- Has wrk send the requests in a file, which NUL bytes separate, in rotation. The second
-- argument is how many were sent before.

local requests, sent = {}, 0

function init(arguments)
  for request in io.open(arguments[1], "rb"):read("*a"):gmatch("%Z+") do
    requests[#requests + 1] = request
  end
  sent = tonumber(arguments[2])
end

function request()
  sent = sent + 1
  return requests[sent % #requests + 1]
end

function done(summary, latency)
  local errors = summary.errors
  -- wrk gives 0 for a percentile that too few samples cannot tell from the maximum.
  local p99 = latency:percentile(99)
  print(summary.requests, summary.bytes, p99 > 0 and p99 or latency.max,
    errors.status + errors.connect + errors.read + errors.write + errors.timeout)
end
