-- Releases the references of the delayed slices in one field of delSlices.
local function change(field)
  local items = read('HGET', 'delSlices', field) or ''
  write('HDEL', 'delSlices', field)
  for at = 1, #items - 11, 12 do
    local id, size = struct.unpack('>c8I4', items, at)
    count_reference(id, size, -1)
  end
end
