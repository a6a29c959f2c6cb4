-- Changes an extended attribute. `action` is SET, CREATE, REPLACE or REMOVE.
local function change(inode, name, action, value)
  local node, exists = need(inode), read('HEXISTS', 'x' .. inode, name) == 1
  refuse_if_flagged(node, IMMUTABLE + APPEND_ONLY)
  if exists and action == 'CREATE' then
    refuse('EXISTS', 'the attribute exists')
  elseif not exists and (action == 'REPLACE' or action == 'REMOVE') then
    refuse('NO_SUCH_XATTR', 'there is no such attribute')
  elseif action == 'REMOVE' then
    write('HDEL', 'x' .. inode, name)
  else
    write('HSET', 'x' .. inode, name, value)
  end
  changed(node)
end
