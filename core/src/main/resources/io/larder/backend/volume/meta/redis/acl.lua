-- Sets a node's access ACL or default ACL. An empty rule removes it.
local SET_GID = 1024

local function change(inode, is_default, rule, clears_set_gid)
  local node = need(inode)
  refuse_if_flagged(node, IMMUTABLE + APPEND_ONLY)
  if is_default == '1' then
    node.default_acl = rule ~= '' and node.type == DIRECTORY and id_of(rule) or 0
  elseif rule == '' then
    node.access_acl = 0
  else
    set_access(node, rule, mode_of(rule))
  end
  if clears_set_gid == '1' then
    node.mode = bit.band(node.mode, bit.bnot(SET_GID))
  end
  changed(node)
end
