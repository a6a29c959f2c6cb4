-- KEYS: the settings, the root, the trash, then the hashes of directory statistics.
-- ARGV: the values of the first three; the trash's is empty if the volume has none.
-- Returns 1 if the database now holds this volume, and 0 if it holds anything else.
if redis.call('GET', KEYS[1]) == ARGV[1] then
  return 1 -- The reply to an earlier attempt was lost.
end
-- In a Cluster, other volumes have keys on the same node.
local in_cluster = string.sub(KEYS[1], 1, 1) == '{'
if redis.call('EXISTS', KEYS[1]) == 1 or (not in_cluster and redis.call('DBSIZE') > 0) then
  return 0
end
redis.call('SET', KEYS[2], ARGV[2])
if ARGV[3] ~= '' then
  redis.call('SET', KEYS[3], ARGV[3])
end
for i = 4, #KEYS do
  redis.call('HSET', KEYS[i], '1', '0')
end
redis.call('SET', KEYS[1], ARGV[1])
return 1
