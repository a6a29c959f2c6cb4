-- Removes fields of sliceRef that say nothing: 0 is the default, and the caller has deleted the
-- objects of those that it gives as `deleted`.
local function change(deleted, ...)
  for _, field in ipairs({...}) do
    local count = tonumber(read('HGET', 'sliceRef', field) or 1)
    if deleted == '1' and count < 0 or count == 0 then
      write('HDEL', 'sliceRef', field)
    end
  end
end
