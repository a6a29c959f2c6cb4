-- fallocate: extends a file, punches a hole in it or zeroes a range. See `erase` for `seen` and `found`.
local function change(inode, offset, length, keeps_size, erases, seen, found)
  local file, to = need_file(inode), offset + length
  check_writable(file, erases == '1' and tonumber(offset) or file.length)
  if erases == '1' then
    erase(file, tonumber(offset), to, seen, found)
  end
  if keeps_size == '0' and to > file.length then
    resize(file, to)
  end
  modified(file, NOW)
  return {file}
end
