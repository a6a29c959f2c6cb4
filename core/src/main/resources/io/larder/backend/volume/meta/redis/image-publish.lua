-- Moves a finished image to its name, and makes it immutable. One extended attribute replaces the notes of its steps.
local function change(inode, old_parent, old_name, new_parent, new_name, attribute, value)
  local from, to, file = need_directory(old_parent), need_destination(new_parent), need(inode)
  refuse_if_taken(to, new_name)
  if look_up(from, old_name) ~= inode then
    refuse('NO_SUCH_NAME', 'the unfinished image was deleted, perhaps by another seal to the same path')
  end
  write('DEL', 'x' .. inode)
  write('HSET', 'x' .. inode, attribute, value)
  detach(from, old_name, file)
  attach(to, new_name, file)
  reparent(file, old_parent, new_parent)
  file.flags = bit.bor(file.flags, IMMUTABLE)
end
