-- Has wrk send the requests in a file, which NUL bytes separate, in rotation.

local requests, last = {}, 0

function init(arguments)
  for request in io.open(arguments[1], "rb"):read("*a"):gmatch("%Z+") do
    requests[#requests + 1] = request
  end
end

function request()
  last = last % #requests + 1
  return requests[last]
end

function done(summary, latency)
  local errors = summary.errors
  -- wrk gives 0 for a percentile that too few samples cannot tell from the maximum.
  local p99 = latency:percentile(99)
  print(summary.requests, summary.bytes, p99 > 0 and p99 or latency.max,
    errors.status + errors.connect + errors.read + errors.write + errors.timeout)
end
