-- Frees some chunks of a deleted file. With the last chunks, `member` is the file's entry in delfiles, which
-- is removed; before that it is empty.
local function change(inode, member, ...)
  for _, index in ipairs(find(inode) and {} or {...}) do
    local key = chunk_key(inode, index)
    for _, record in ipairs(read('LRANGE', key, 0, -1)) do
      local _, id, size = struct.unpack(RECORD, record)
      count_reference(id, size, -1)
    end
    write('DEL', key)
  end
  write('ZREM', 'delfiles', member)
end
