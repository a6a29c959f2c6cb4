-- Lists the names of an inode's extended attributes.
-- KEYS: their hash, the generation. ARGV: the limit on the names' total length, counting a NUL after each.
-- Returns {generation, names}.
local limit = tonumber(ARGV[1])
local bytes = 2 * redis.call('HLEN', KEYS[1])
local names = {}
if bytes <= limit then
  names, bytes = redis.call('HKEYS', KEYS[1]), 0
  for _, name in ipairs(names) do
    bytes = bytes + #name + 1
  end
end
if bytes > limit then
  return redis.error_reply('refused<TOO_LARGE><the names of the extended attributes take over ' .. limit .. ' bytes>')
end
return {redis.call('GET', KEYS[2]), names}
