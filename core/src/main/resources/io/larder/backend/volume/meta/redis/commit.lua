-- Adds uploaded slices to a file. `locks` names the kinds of lock that they were written under, which the
-- session must still hold. The further arguments are pairs of a chunk's index and a record.
local function change(inode, mtime, locks, ...)
  for kind in string.gmatch(locks, '%a+') do
    holders_of(kind .. inode, true)
  end
  local file, slices = need_file(inode), {...}
  local length = file.length
  for i = 1, #slices, 2 do
    local position, _, size = struct.unpack(RECORD, slices[i + 1])
    check_writable(file, slices[i] * CHUNK + position)
    push(inode, slices[i], slices[i + 1])
    length = math.max(length, slices[i] * CHUNK + position + size)
  end
  if length > file.length then
    resize(file, length)
  end
  modified(file, mtime)
  return {file}
end
