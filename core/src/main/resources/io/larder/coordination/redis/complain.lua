-- ARGV: for how long a complaint counts, and then the complaints.
if redis.call('EXISTS', members) == 1 then
  local time = now()
  for i = 2, #ARGV do
    redis.call('ZADD', complaints, time + ARGV[1], ARGV[i])
  end
  redis.call('ZREMRANGEBYSCORE', complaints, '-inf', time)
  redis.call('PEXPIRE', complaints, ARGV[1])
end
return 0
