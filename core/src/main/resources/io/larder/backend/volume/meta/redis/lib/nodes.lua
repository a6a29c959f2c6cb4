-- Inodes. Their numbers are decimal strings, as those of the trash are too large for a Lua number.
-- Times stay in their 12 stored bytes.
local FILE, DIRECTORY, SYMLINK = 1, 2, 3
local IMMUTABLE, APPEND_ONLY, SKIPS_TRASH = 0x01, 0x02, 0x20
local ROOT, TRASH, SEVERAL = '1', '9223372032828243968', '0'
local RESERVED_HIGH, RESERVED_START, RESERVED_REST = 0x7FFFFFFF, '922337', 2032559808512

local function in_trash(inode)
  return #inode == #TRASH
end

local function decimal(bytes, at)
  local high, low = struct.unpack('>I4I4', bytes, at)
  return high == RESERVED_HIGH and RESERVED_START .. text(RESERVED_REST + low) or text(high * 2 ^ 32 + low)
end

local function binary(inode)
  if in_trash(inode) then
    return struct.pack('>I4I4', RESERVED_HIGH, string.sub(inode, #RESERVED_START + 1) - RESERVED_REST)
  end
  return struct.pack('>I8', tonumber(inode))
end

local function decode(inode, stored)
  local node, kind = {inode = inode, access_acl = 0, default_acl = 0}
  node.flags, kind, node.uid, node.gid, node.atime, node.mtime, node.ctime, node.links, node.stored_length, node.device =
    struct.unpack('>BI2I4I4c12c12c12I4c8I4', stored)
  node.type, node.mode = math.floor(kind / 4096), kind % 4096
  node.length = struct.unpack('>I8', node.stored_length)
  node.parent = #stored >= 71 and decimal(stored, 64) or SEVERAL
  if #stored >= 79 then
    node.access_acl, node.default_acl = struct.unpack('>I4I4', stored, 72)
  end
  node.tier = string.byte(stored, #stored >= 79 and 80 or 72) or 0
  return node
end

local function encode(node)
  local acls = node.access_acl + node.default_acl > 0 and struct.pack('>I4I4', node.access_acl, node.default_acl) or ''
  return struct.pack('>BI2I4I4c12c12c12I4c8I4', node.flags, node.type * 4096 + node.mode, node.uid, node.gid, node.atime,
    node.mtime, node.ctime, node.links, node.stored_length or struct.pack('>I8', node.length), node.device)
    .. binary(node.parent) .. acls .. (node.tier > 0 and string.char(node.tier, 0) or '\0')
end

-- The inodes that were read, so that all changes to one inode apply to the same table.
local nodes = {}

local function find(inode)
  if nodes[inode] == nil then
    local stored = read('GET', 'i' .. inode)
    nodes[inode] = stored and decode(inode, stored)
  end
  return nodes[inode]
end

local function need(inode)
  return find(inode) or refuse('NO_SUCH_ENTRY', 'inode ' .. inode .. ' no longer exists')
end

local function new_node(inode, type, mode, parent)
  nodes[inode] = {inode = inode, type = type, mode = mode, parent = parent, flags = 0, uid = 0, gid = 0, device = 0,
    atime = NOW, mtime = NOW, ctime = NOW, links = type == DIRECTORY and 2 or 1, length = type == DIRECTORY and 4096 or 0,
    access_acl = 0, default_acl = 0, tier = 0, changed = true}
  return nodes[inode]
end

local function changed(node)
  node.ctime, node.changed = NOW, true
end

local function has_flag(node, flags)
  return bit.band(node.flags, flags) ~= 0
end

local function refuse_if_flagged(node, flags)
  if has_flag(node, flags) then
    refuse('NOT_PERMITTED', 'inode ' .. node.inode .. ' is immutable or append-only')
  end
end

-- Writes the changed inodes, and replaces each node in the result with {its number, its stored form}.
finalizers[#finalizers + 1] = function(result)
  for inode, node in pairs(nodes) do
    if node and node.changed and not node.destroyed then
      write('SET', 'i' .. inode, encode(node))
    end
  end
  for i, item in ipairs(result) do
    if type(item) == 'table' and item.inode then
      result[i] = {item.inode, encode(item)}
    end
  end
end
