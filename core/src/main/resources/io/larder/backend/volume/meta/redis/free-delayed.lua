-- Gives up the references that one field of delSlices holds.
local function change(field)
  local items = read('HGET', 'delSlices', field) or ''
  write('HDEL', 'delSlices', field)
  for at = 1, #items - 11, 12 do
    local id, size = struct.unpack('>c8I4', items, at)
    count_reference(id, size, -1)
  end
end
