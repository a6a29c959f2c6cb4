-- Adds a hard link. Returns the directory and the node.
local function change(inode, parent, name)
  local directory, node = need_destination(parent), need(inode)
  refuse_if_taken(directory, name)
  refuse_if_flagged(node, IMMUTABLE + APPEND_ONLY)
  if node.type == DIRECTORY then
    refuse('NOT_PERMITTED', 'a directory cannot have hard links')
  elseif node.links == 0 then
    refuse('NO_SUCH_ENTRY', 'inode ' .. inode .. ' was deleted')
  end
  attach(directory, name, node)
  add_link(node, parent)
  return {directory, node}
end
