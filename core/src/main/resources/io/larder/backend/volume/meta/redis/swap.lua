-- Changes a string, or a field of a hash, if it is as expected; '' stands for none. Returns 1 if so.
local function change(key, field, expected, value)
  if (field == '' and read('GET', key) or field ~= '' and read('HGET', key, field) or '') ~= expected then
    return {0}
  elseif field == '' then
    write('DEL', key) -- So that a full Redis takes the rest, and its trash can be emptied.
    write('SET', key, value)
  elseif value == '' then
    write('HDEL', key, field)
  else
    write('HSET', key, field, value)
  end
  return {1}
end
