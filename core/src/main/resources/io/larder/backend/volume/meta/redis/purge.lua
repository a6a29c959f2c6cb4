-- Removes a part of a tree, even if it is immutable, and without the trash. It does nothing unless the name belongs to the
-- directory `expected`, or that is 0. The first call ends any copy into the tree, and removes the top's extended attributes.
--
-- `cursors` has the items INODE=CURSOR of the last call, which only save time. Returns whether the tree is gone, the new
-- cursors, and {directory, name} for each file that is too large. Such a file is made mutable, for the caller to remove.
local function change(parent, name, expected, cursors)
  local above = find(parent)
  local top = above and look_up(above, name)
  if not top or (expected ~= '0' and expected ~= top) then
    return {1, '', {}}
  end
  write('DEL', progress_key(top))
  write('DEL', 'x' .. top)
  local new_cursors, large_files, has_progressed = {}, {}, false

  local function is_full()
    return has_progressed and work >= BATCH_WORK
  end

  local function make_mutable(node)
    if has_flag(node, IMMUTABLE + APPEND_ONLY) then
      node.flags = bit.band(node.flags, bit.bnot(IMMUTABLE + APPEND_ONLY))
      changed(node)
    end
  end

  -- Returns false if the file is left to the caller.
  local function release_file(node, directory, entry)
    if node.links > 1 then
      node.links = node.links - 1
      count_link(node, directory.inode, -1)
      changed(node)
      return true
    end
    local chunks = read_chunks(node)
    if not chunks then
      make_mutable(node)
      large_files[#large_files + 1], has_progressed = {directory.inode, entry}, true
      return false
    end
    for number, records in ipairs(chunks) do
      for _, record in ipairs(records) do
        release_record(record)
      end
      write('DEL', chunk_key(node.inode, number - 1))
    end
    destroy(node)
    return true
  end

  -- Returns whether the directory has been emptied and destroyed.
  local function release_directory(directory, depth)
    if depth > MAX_DEPTH then
      refuse('CORRUPT', 'directories are nested more than ' .. MAX_DEPTH .. ' deep')
    end
    make_mutable(directory)
    local key, cursor = 'd' .. directory.inode, string.match(cursors, ' ' .. directory.inode .. '=(%d+)') or '0'
    local seen, removed, length, space, count = {}, 0, 0, 0, 0
    repeat
      local page = read('HSCAN', key, cursor, 'COUNT', PAGE_ENTRIES)
      local fields = page[2]
      work = work + 1 + #fields / 64
      for i = 1, #fields, 2 do
        local entry = fields[i]
        if is_full() then
          break
        elseif not seen[entry] then
          seen[entry] = true
          local node = find(decimal(fields[i + 1], 2))
          local is_directory = node and node.type == DIRECTORY
          if not node or (is_directory and release_directory(node, depth + 1))
            or (not is_directory and release_file(node, directory, entry)) then
            write('HDEL', key, entry)
            touch(directory, node, -1)
            removed, work, has_progressed = removed + 1, work + 1, true
            if node then
              local own_length, own_space = amounts_of(node)
              length, space, count = length + own_length, space + own_space, count + 1
            end
          end
        end
      end
      cursor = is_full() and cursor or page[1]
    until cursor == '0' or is_full()
    charge_entries(directory.inode, -length, -space, -count)
    if removed < read('HLEN', key) then
      new_cursors[#new_cursors + 1] = ' ' .. directory.inode .. '=' .. cursor
      return false
    end
    forget_accounts(directory.inode)
    destroy(directory)
    return true
  end

  local directory = need_directory(top)
  local is_gone = release_directory(directory, 0)
  if is_gone then
    detach(above, name, directory)
  end
  return {is_gone and 1 or 0, table.concat(new_cursors), large_files}
end
