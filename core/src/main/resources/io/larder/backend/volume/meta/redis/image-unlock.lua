-- Clears a node's immutable flag.
local function change(inode)
  local node = need(inode)
  node.flags = bit.band(node.flags, bit.bnot(IMMUTABLE))
  changed(node)
end
