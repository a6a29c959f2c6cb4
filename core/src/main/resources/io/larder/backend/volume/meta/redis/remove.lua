-- unlink and rmdir. Returns the directory, and the node if it exists.
local function change(parent, name, wants_directory)
  local directory = need_directory(parent)
  local node = find(look_up(directory, name) or refuse('NO_SUCH_NAME', 'there is no such name'))
  refuse_if_flagged(directory, IMMUTABLE + APPEND_ONLY)
  if not node then
    detach(directory, name)
    return {directory}
  elseif (node.type == DIRECTORY) ~= (wants_directory == '1') then
    refuse(node.type == DIRECTORY and 'IS_A_DIRECTORY' or 'NOT_A_DIRECTORY', 'the name is of another type')
  end
  remove(directory, name, node)
  return {directory, node}
end
