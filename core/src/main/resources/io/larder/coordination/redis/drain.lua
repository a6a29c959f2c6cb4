-- Starts or cancels the drain of a member.
-- ARGV: the member's id, and 1 to start or 0 to cancel. Returns whether the member exists.
local id = ARGV[1]
if redis.call('HEXISTS', members, id) == 0 then
  return 0
elseif ARGV[2] == '1' and redis.call('ZSCORE', down, id) then
  remove(id) -- A member that is down cannot move its blocks, so its grace period ends now.
elseif redis.call(ARGV[2] == '1' and 'SADD' or 'SREM', draining, id) == 1 then
  changed(id)
end
return 1
