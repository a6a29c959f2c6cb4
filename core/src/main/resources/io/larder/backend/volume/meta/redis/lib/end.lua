-- Each lane of each client makes one request at a time, and remembers its last. So a request that
-- is sent again gets the same result, and one that was overtaken on the network is dropped.
if redis.call('GET', KEYS[1]) ~= GENERATION then
  refuse('WRONG_VOLUME', 'the volume was emptied or loaded from a dump while in use; mount it again')
end
local last = read('GET', REQUEST_KEY)
if last then
  local sequence, result = cmsgpack.unpack(last)
  if sequence == SEQUENCE then
    return result
  elseif tonumber(sequence) > tonumber(SEQUENCE) then
    refuse('INTERRUPTED', 'a later request has overtaken this one')
  end
end

local result = change(unpack(ARGV, FIRST_ARGUMENT)) or {}
if needs_scan then
  return needs_scan
end

-- A finisher may still plan and refuse. It may return work for after the writes.
local afterwards = {}
for _, finish in ipairs(finishers) do
  afterwards[#afterwards + 1] = finish(result)
end

-- A full Redis refuses a script at its first write, and only if that one needs memory. So changes
-- that free something begin with a removal.
for _, command in ipairs(planned) do
  redis.call(unpack(command))
end
for _, work in ipairs(afterwards) do
  work()
end
if #planned > 0 then
  read('SET', REQUEST_KEY, cmsgpack.pack(SEQUENCE, result), 'EX', text(LEASE + 3600))
end
return result
