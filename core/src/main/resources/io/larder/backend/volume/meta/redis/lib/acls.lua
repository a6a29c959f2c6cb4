-- ACL rules. Inodes share them, so a rule never changes: a change finds or creates another.
local NO_MASK, EMPTY_RULE_BYTES = 0xFFFF, 16

local function rule_of(id)
  return read('HGET', 'acl', id) or refuse('CORRUPT', 'the volume has no ACL ' .. id)
end

-- Returns a rule's id, and stores the rule if it is new. A change may store at most one.
local function id_of(rule)
  local id = tonumber(read('HGET', 'larder:v1:acls', rule) or 0)
  if id == 0 then
    id = tonumber(read('GET', 'aclMaxId') or 0) + 1
    write('INCR', 'aclMaxId')
    write('HSET', 'acl', id, rule)
    write('HSET', 'larder:v1:acls', rule, id)
  end
  return id
end

-- Returns the permission bits of a rule. If it has a mask, that gives the group's bits.
local function mode_of(rule)
  local owner, group, mask, other = struct.unpack('>I2I2I2I2', rule)
  return owner * 64 + (mask == NO_MASK and group or mask) * 8 + other
end

-- Gives a node these permission bits, and a copy of the rule that has them too.
local function set_access(node, rule, mode)
  local _, group, mask = struct.unpack('>I2I2I2', rule)
  local owner, class, other = math.floor(mode / 64) % 8, math.floor(mode / 8) % 8, mode % 8
  node.mode = node.mode - node.mode % 512 + mode % 512
  if mask == NO_MASK and #rule == EMPTY_RULE_BYTES then
    node.access_acl = 0
  else
    node.access_acl = id_of(struct.pack('>I2I2I2I2', owner, group, class, other) .. string.sub(rule, 9))
  end
end
