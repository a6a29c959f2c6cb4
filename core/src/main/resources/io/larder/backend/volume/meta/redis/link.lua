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
  if node.parent ~= SEVERAL then
    count_link(node, node.parent, 1)
  end
  count_link(node, parent, 1)
  node.parent, node.links = SEVERAL, node.links + 1
  changed(node)
  return {directory, node}
end
