-- ARGV: for how long a member may be silent. It writes nothing.
-- Returns the complaints that count, and for each member its seat, its report and whether it was heard lately.
local time = now()
local all = {}
for i, id in ipairs(redis.call('HKEYS', members)) do
  local isHeard = tonumber(redis.call('ZSCORE', seen, id) or 0) > time - ARGV[1]
  all[i] = {seat(id), redis.call('HGET', reports, id), isHeard and 1 or 0}
end
return {redis.call('ZRANGEBYSCORE', complaints, time, '+inf'), all}
