-- Sets attributes, and truncates or extends a file. An empty argument leaves its attribute unchanged.
local function change(inode, is_open, mode, uid, gid, atime, mtime, length, seen, found)
  local node = length == '' and need(inode) or need_file(inode)
  refuse_if_flagged(node, IMMUTABLE + APPEND_ONLY)
  if in_trash(inode) or (in_trash(node.parent) and is_open == '0') then
    refuse('IN_TRASH', 'inode ' .. inode .. ' is in the trash')
  end
  if length ~= '' and tonumber(length) ~= node.length then
    erase(node, tonumber(length), node.length, seen, found)
    resize(node, tonumber(length))
    modified(node, mtime ~= '' and mtime or NOW)
  elseif mtime ~= '' then
    node.mtime = mtime
  end
  if mode ~= '' then
    node.mode = tonumber(mode)
    if node.access_acl ~= 0 then
      set_access(node, rule_of(node.access_acl), node.mode)
    end
  end
  node.uid, node.gid = tonumber(uid) or node.uid, tonumber(gid) or node.gid
  node.atime = atime ~= '' and atime or node.atime
  changed(node)
  return {node}
end
