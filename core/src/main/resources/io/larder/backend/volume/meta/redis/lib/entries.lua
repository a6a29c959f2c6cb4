-- Directory entries, and what happens to a node that loses one.

local function need_directory(inode)
  local node = need(inode)
  return node.type == DIRECTORY and node or refuse('NOT_A_DIRECTORY', 'inode ' .. inode .. ' is no directory')
end

-- Returns the directory, and refuses if no entry may be added to it.
local function need_destination(inode)
  local directory = need_directory(inode)
  if in_trash(inode) then
    refuse('NOT_PERMITTED', 'nothing can be made in the trash')
  elseif in_trash(directory.parent) then
    refuse('NO_SUCH_ENTRY', 'the directory with inode ' .. inode .. ' was deleted')
  end
  refuse_if_flagged(directory, IMMUTABLE)
  return directory
end

-- Returns the inode that has the name, or false.
local function look_up(directory, name)
  local entry = read('HGET', 'd' .. directory.inode, name)
  return entry and decimal(entry, 2)
end

local function refuse_if_taken(directory, name)
  if look_up(directory, name) then
    refuse('EXISTS', 'the name exists')
  end
end

-- Updates a directory after a change of its entries. The trash's own directories keep their times, and always
-- have two links.
local function touch(directory, node, sign)
  if not in_trash(directory.inode) then
    directory.links = directory.links + (node and node.type == DIRECTORY and sign or 0)
    directory.mtime = NOW
    changed(directory)
  end
end

local function attach(directory, name, node)
  write('HSET', 'd' .. directory.inode, name, string.char(node.type) .. binary(node.inode))
  charge_link(directory.inode, node, 1)
  touch(directory, node, 1)
end

local function detach(directory, name, node)
  write('HDEL', 'd' .. directory.inode, name)
  if node then
    charge_link(directory.inode, node, -1)
  end
  touch(directory, node, -1)
end

local function count_link(node, directory, sign)
  write('HINCRBY', 'p' .. node.inode, directory, sign)
end

local function add_link(node, directory)
  if node.parent ~= SEVERAL then
    count_link(node, node.parent, 1)
  end
  count_link(node, directory, 1)
  node.parent, node.links = SEVERAL, node.links + 1
  changed(node)
end

local function reparent(node, from, to)
  if node.parent ~= SEVERAL then
    node.parent = to
  elseif from ~= to then
    count_link(node, to, 1)
    count_link(node, from, -1)
  end
  changed(node)
end

local function destroy(node)
  local _, space = amounts_of(node)
  for _, kind in ipairs({'i', 'x', 's', 'p'}) do
    write('DEL', kind .. node.inode)
  end
  charge_volume(-space, -1)
  node.destroyed = true
end

-- Returns the trash's directory for the current hour, and creates it if necessary.
local function trash_directory()
  local trash = find(TRASH) or new_node(TRASH, DIRECTORY, 365, ROOT)
  local inode = look_up(trash, TRASH_HOUR)
  if inode then
    return need(inode)
  end
  local number = tonumber(read('GET', 'nextTrash') or 0) + 1
  local hour = new_node(decimal(struct.pack('>I4I4', RESERVED_HIGH, 0x10000000 + number)), DIRECTORY, 365, TRASH)
  write('INCR', 'nextTrash')
  start_statistics(hour.inode)
  attach(trash, TRASH_HOUR, hour)
  charge_volume(4096, 1)
  MAX_SPACE, MAX_INODES = 0, 0 -- Deleting must work on a volume that is full.
  return hour
end

-- Removes a name. A file that loses its last link passes to this session, whose client knows whether it is
-- open, and discards it once it is not.
local function remove(directory, name, node)
  refuse_if_flagged(node, IMMUTABLE + APPEND_ONLY)
  if node.type == DIRECTORY and read('EXISTS', 'd' .. node.inode) == 1 then
    refuse('NOT_EMPTY', 'the directory is not empty')
  end
  detach(directory, name, node)
  if node.type == DIRECTORY then
    forget_accounts(node.inode)
  end
  if TRASH_HOUR ~= '' and not in_trash(directory.inode) and not in_trash(directory.parent) and not has_flag(node, SKIPS_TRASH) then
    local hour, kept_as = trash_directory(), string.sub(directory.inode .. '-' .. node.inode .. '-' .. name, 1, 255)
    if not look_up(hour, kept_as) then
      attach(hour, kept_as, node)
      reparent(node, directory.inode, hour.inode)
      return
    end
  end
  node.links = node.type == DIRECTORY and 0 or math.max(0, node.links - 1)
  changed(node)
  if node.links > 0 then
    if node.parent == SEVERAL then
      count_link(node, directory.inode, -1)
    end
  elseif node.type == FILE then
    write('DEL', 'x' .. node.inode)
    write('DEL', 'p' .. node.inode)
    write('SADD', 'session' .. SESSION, node.inode)
    keep_session_listed()
  else
    destroy(node)
  end
end
