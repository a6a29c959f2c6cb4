-- The copy of a tree, which takes many scripts. Each is a numbered step, and the hash `progress_key(top)` has the number
-- of the last one. So a copy cannot go on, or be published, once Redis has lost a step or the copy is being purged.
-- The hash also maps each source inode that has several links to its copy.
--
-- Work is counted in entries, chunks and records, each of which takes Redis a few microseconds. A script ends when it
-- has done BATCH_WORK. It handles a file as a whole, unless that file alone would take more than MAX_FILE_WORK.
local BATCH_WORK, MAX_FILE_WORK, PAGE_ENTRIES, PROGRESS_MILLIS = 768, 8192, 128, 24 * 3600 * 1000
local work = 0

local function progress_key(top)
  return 'larder:v1:copy:' .. top
end

local function check_step(top, step)
  if (read('HGET', progress_key(top), 'step') or '0') ~= step or not find(top) then
    refuse('CURSOR_LOST', 'another attempt has replaced the unfinished copy, or Redis has lost a part of it')
  end
end

local function take_step(top, step)
  check_step(top, step)
  write('HSET', progress_key(top), 'step', text(step + 1))
  write('PEXPIRE', progress_key(top), PROGRESS_MILLIS)
end

-- Charges a directory for several entries at once. Finding its quotas takes longer the deeper it is.
local function charge_entries(directory, length, space, count)
  if count ~= 0 then
    charge_directory(directory, length, space, count)
    visit_ancestors(directory, function() work = work + 0.25 end)
  end
end

local function read_chunk(inode, index)
  local records = read('LRANGE', chunk_key(inode, index), 0, -1)
  work = work + 1 + #records
  return records
end

-- Returns the records of each chunk of a node, or nil if there are too many.
local function read_chunks(node)
  local count, limit, chunks = node.type == FILE and math.ceil(node.length / CHUNK) or 0, work + MAX_FILE_WORK, {}
  for index = 0, count - 1 do
    chunks[index + 1] = read_chunk(node.inode, index)
    if work + count - index - 1 > limit then
      return nil
    end
  end
  return chunks
end

local function write_chunk(inode, index, records)
  local key = chunk_key(inode, index)
  for _, record in ipairs(records) do
    local _, id, size = struct.unpack(RECORD, record)
    count_reference(id, size, 1)
    write('RPUSH', key, record)
  end
end

-- The tags that make a directory a claim's or a snapshot's are not copied.
local function copy_xattrs(source, copy)
  local fields = read('HGETALL', 'x' .. source.inode)
  for i = 1, #fields, 2 do
    if fields[i] ~= 'trusted.larder.claim' and fields[i] ~= 'trusted.larder.snapshot' then
      write('HSET', 'x' .. copy.inode, fields[i], fields[i + 1])
      work = work + 1 + #fields[i + 1] / 4096
    end
  end
end

-- `flags` replace the source's own, which could keep a claim from being deleted.
local function copy_attributes(source, copy, flags)
  copy.mode, copy.uid, copy.gid, copy.device, copy.tier = source.mode, source.uid, source.gid, source.device, source.tier
  copy.atime, copy.mtime, copy.length, copy.stored_length = source.atime, source.mtime, source.length, source.stored_length
  copy.access_acl, copy.default_acl, copy.flags = source.access_acl, source.default_acl, flags
  copy_xattrs(source, copy)
end
