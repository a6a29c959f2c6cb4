-- Creates a node of any type. Returns the directory and the node.
local SET_GID = 1024

local function change(parent, name, inode, type, mode, umask, uid, gid, device, target)
  local directory = need_destination(parent)
  refuse_if_taken(directory, name)
  if find(inode) then
    refuse('CORRUPT', 'inode ' .. inode .. ' is in use; run larder fsck --repair')
  end
  local node = new_node(inode, tonumber(type), tonumber(mode), parent)
  node.uid, node.gid, node.device = tonumber(uid), tonumber(gid), tonumber(device)
  node.flags, node.tier = bit.band(directory.flags, SKIPS_TRASH), directory.tier
  attach(directory, name, node)
  charge_volume(4096, 1)
  if node.type == SYMLINK then
    node.length = #target
    write('SET', 's' .. inode, target)
  elseif directory.default_acl == 0 then
    node.mode = bit.band(node.mode, bit.bnot(tonumber(umask)))
  else
    local rule = rule_of(directory.default_acl)
    set_access(node, rule, bit.band(node.mode, mode_of(rule)))
    node.default_acl = node.type == DIRECTORY and directory.default_acl or 0
  end
  if bit.band(directory.mode, SET_GID) ~= 0 then
    node.gid = directory.gid
    node.mode = node.type == DIRECTORY and bit.bor(node.mode, SET_GID) or node.mode
  end
  if node.type == DIRECTORY then
    start_statistics(inode)
  end
  return {directory, node}
end
