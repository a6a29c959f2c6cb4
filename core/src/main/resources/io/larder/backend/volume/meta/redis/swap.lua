-- Compare-and-set for a string or a field of a hash; '' stands for a missing value. Returns 1 on success.
local function change(key, field, expected, value)
  if (field == '' and read('GET', key) or field ~= '' and read('HGET', key, field) or '') ~= expected then
    return {0}
  elseif field == '' then
    -- A full Redis checks only a script's first write. Begin with a removal, so that its trash can still be
    -- emptied.
    write('DEL', key)
    write('SET', key, value)
  elseif value == '' then
    write('HDEL', key, field)
  else
    write('HSET', key, field, value)
  end
  return {1}
end
