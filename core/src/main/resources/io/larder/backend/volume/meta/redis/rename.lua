-- Renames a node. Returns both directories, the node, and any node that it replaced or was exchanged with.

-- Moves the usage of everything beneath a directory from one quota to another. If the directory has no quota
-- of its own that has counted it, the caller must: `measured` holds INODE=SPACE,INODES items.
local function move_usage(node, from, to, measured)
  if quotas_over(from)[1] == quotas_over(to)[1] or read('EXISTS', 'd' .. node.inode) == 0 then
    return
  end
  local space, inodes = read('HGET', 'dirQuotaUsedSpace', node.inode), read('HGET', 'dirQuotaUsedInodes', node.inode)
  if not space or not inodes then
    space, inodes = string.match(measured, ' ' .. node.inode .. '=(%d+),(%d+)')
  end
  if not space then
    needs_scan = node.inode
    return
  end
  charge_quotas(from, -space, -inodes)
  charge_quotas(to, tonumber(space), tonumber(inodes))
end

local function check_move(node, from, to, measured)
  refuse_if_flagged(from, IMMUTABLE + APPEND_ONLY)
  refuse_if_flagged(node, IMMUTABLE + APPEND_ONLY)
  if in_trash(node.inode) then
    refuse('NOT_PERMITTED', 'the directories of the trash stay where they are')
  elseif node.type == DIRECTORY and from ~= to then
    visit_ancestors(to.inode, function(ancestor)
      return ancestor == node.inode and refuse('INVALID_INPUT', 'a directory cannot move into itself')
    end)
    move_usage(node, from.inode, to.inode, measured)
    if in_trash(from.inode) then
      -- The directory lost its statistics when it was deleted, so have them recounted.
      charge_directory(node.inode, 0, 0, 0)
    end
  end
end

local function change(old_parent, old_name, new_parent, new_name, mode, measured)
  local from, to = need_directory(old_parent), need_destination(new_parent)
  local node = need(look_up(from, old_name) or refuse('NO_SUCH_NAME', 'there is no such name'))
  local other = look_up(to, new_name)
  other = other and find(other)
  if other and mode == 'NO_REPLACE' then
    refuse('EXISTS', 'the name exists')
  elseif not other and mode == 'EXCHANGE' then
    refuse('NO_SUCH_NAME', 'there is no such name')
  elseif other == node then
    return {from, to, node}
  end
  check_move(node, from, to, measured)
  detach(from, old_name, node)
  if mode == 'EXCHANGE' then
    check_move(other, to, need_destination(old_parent), measured)
    detach(to, new_name, other)
    attach(from, old_name, other)
    reparent(other, new_parent, old_parent)
  elseif other then
    refuse_if_flagged(to, APPEND_ONLY)
    if (node.type == DIRECTORY) ~= (other.type == DIRECTORY) then
      refuse(other.type == DIRECTORY and 'IS_A_DIRECTORY' or 'NOT_A_DIRECTORY', 'the new name is of another type')
    end
    remove(to, new_name, other)
  end
  attach(to, new_name, node)
  reparent(node, old_parent, new_parent)
  return {from, to, node, other or nil}
end
