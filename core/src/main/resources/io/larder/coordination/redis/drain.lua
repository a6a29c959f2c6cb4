-- ARGV: the member, and whether it is to drain or to stop draining. Returns whether there is such a member.
local id = ARGV[1]
if redis.call('HEXISTS', members, id) == 0 then
  return 0
elseif ARGV[2] == '1' and redis.call('ZSCORE', away, id) then
  remove(id) -- It can hand nothing over, so its grace time ends.
elseif redis.call(ARGV[2] == '1' and 'SADD' or 'SREM', draining, id) == 1 then
  changed(id)
end
return 1
