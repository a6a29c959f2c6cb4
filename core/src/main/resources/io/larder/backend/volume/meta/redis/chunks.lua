-- Reads inodes and chunks at one instant, so that a file's length and its contents always agree.
-- KEYS: the generation, the current incarnation, and then pairs of an inode and one of its chunks.
local reply = {redis.call('GET', KEYS[1]), redis.call('HMGET', KEYS[2], 'name', 'history')}
for i = 3, #KEYS, 2 do
  reply[i] = redis.call('GET', KEYS[i])
  reply[i + 1] = redis.call('LRANGE', KEYS[i + 1], 0, -1)
end
return reply
