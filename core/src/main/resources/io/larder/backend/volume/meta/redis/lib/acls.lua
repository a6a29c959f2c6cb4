-- ACL rules. They are shared and never change, so a change makes or finds another.
local NO_MASK, EMPTY_RULE_BYTES = 0xFFFF, 16

local function rule_of(id)
  return read('HGET', 'acl', id) or refuse('CORRUPT', 'the volume has no ACL ' .. id)
end

-- One change makes at most one rule.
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

-- The permission bits that a rule shows. The mask, if there is one, stands for the group.
local function mode_of(rule)
  local owner, group, mask, other = struct.unpack('>I2I2I2I2', rule)
  return owner * 64 + (mask == NO_MASK and group or mask) * 8 + other
end

-- Gives a node these permission bits, and the rule changed to show them.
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
