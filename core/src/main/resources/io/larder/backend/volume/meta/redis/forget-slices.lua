-- Removes fields of sliceRef that are no longer needed: those with the default count of 0 and, if the caller
-- has `deleted` the slices' objects, those below 0.
local function change(deleted, ...)
  for _, field in ipairs({...}) do
    local count = tonumber(read('HGET', 'sliceRef', field) or 1)
    if deleted == '1' and count < 0 or count == 0 then
      write('HDEL', 'sliceRef', field)
    end
  end
end
