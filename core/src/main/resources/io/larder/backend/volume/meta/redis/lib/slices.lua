-- Chunk lists, and the references that their records hold.
local CHUNK, RECORD, MAX_CHUNKS = 2 ^ 26, '>I4c8I4I4I4', 4096
local HOLE = string.rep('\0', 8)
local references, delayed, lengths = {}, {}, {}

local function chunk_key(inode, index)
  return 'c' .. inode .. '_' .. text(index)
end

local function count_reference(id, size, sign)
  if id ~= HOLE then
    local field = 'k' .. decimal(id) .. '_' .. text(size)
    references[field] = (references[field] or 0) + sign
  end
end

-- Releases a record that is removed from an existing file. If the volume has a trash, the slice is delayed
-- for as long as the trash keeps files, so that a backup of the metadata stays complete.
local function release_record(record)
  local _, id, size = struct.unpack(RECORD, record)
  if TRASH_HOUR == '' then
    count_reference(id, size, -1)
  elseif id ~= HOLE then
    delayed[#delayed + 1] = struct.pack('>c8I4', id, size)
  end
end

local function push(inode, index, record)
  local key = chunk_key(inode, index)
  lengths[key] = lengths[key] or {inode, text(index), read('LLEN', key)}
  lengths[key][3] = lengths[key][3] + 1
  write('RPUSH', key, record)
end

local function need_file(inode)
  local node = need(inode)
  if node.type ~= FILE then
    refuse(node.type == DIRECTORY and 'IS_A_DIRECTORY' or 'INVALID_INPUT', 'inode ' .. inode .. ' is no regular file')
  end
  return node
end

-- Sets the mtime. Clients detect new contents by a new mtime, so a time that equals the old one, or is less
-- than a microsecond before it, becomes the old one plus a nanosecond.
local function modified(file, time)
  local seconds, nanos = struct.unpack('>i8I4', time)
  local old_seconds, old_nanos = struct.unpack('>i8I4', file.mtime)
  local lead = (old_seconds - seconds) * 1e9 + old_nanos - nanos
  if lead >= 0 and lead < 1000 then
    time = struct.pack('>i8I4', old_seconds + math.floor((old_nanos + 1) / 1e9), (old_nanos + 1) % 1e9)
  end
  file.mtime = time
  changed(file)
end

local function check_writable(file, offset)
  refuse_if_flagged(file, offset < file.length and IMMUTABLE + APPEND_ONLY or IMMUTABLE)
end

-- Makes a range read as zeros; whatever lies past the file's length already does. A huge range needs a scan
-- by the client: `found` lists the chunks that existed when the file's ctime was `seen`.
local function erase(file, from, to, seen, found)
  to = math.min(to, file.length)
  if from >= to then
    return
  end
  local first, last, indexes = math.floor(from / CHUNK), math.floor((to - 1) / CHUNK), {}
  if last - first < MAX_CHUNKS then
    for index = first, last do
      indexes[#indexes + 1] = index
    end
  elseif seen == file.ctime then
    for index in string.gmatch(found, '%d+') do
      indexes[#indexes + 1] = tonumber(index) >= first and tonumber(index) <= last and tonumber(index) or nil
    end
  else
    needs_scan = file.inode
  end
  for _, index in ipairs(indexes) do
    local key, start = chunk_key(file.inode, index), index * CHUNK
    if from <= start and to >= math.min(start + CHUNK, file.length) then
      for _, record in ipairs(read('LRANGE', key, 0, -1)) do
        release_record(record)
      end
      write('DEL', key)
      lengths[key] = {file.inode, text(index), 0}
    elseif read('EXISTS', key) == 1 then
      local position = math.max(from - start, 0)
      push(file.inode, index, struct.pack(RECORD, position, HOLE, 0, 0, math.min(to - start, CHUNK) - position))
    end
  end
end

-- Appends two lists to the result: the slices that nothing refers to any more, and {inode, index, records}
-- for each chunk that has changed.
finalizers[#finalizers + 1] = function(result)
  local freed, chunks = {}, {}
  for field, change in pairs(references) do
    if change ~= 0 then
      write('HINCRBY', 'sliceRef', field, text(change))
      if tonumber(read('HGET', 'sliceRef', field) or 0) + change < 0 then
        freed[#freed + 1] = field
      end
    end
  end
  if #delayed > 0 then
    local field = decimal(delayed[1]) .. '_' .. seconds_now()
    write('HSET', 'delSlices', field, (read('HGET', 'delSlices', field) or '') .. table.concat(delayed))
  end
  for _, chunk in pairs(lengths) do
    chunks[#chunks + 1] = chunk
  end
  result[#result + 1] = freed
  result[#result + 1] = chunks
end
