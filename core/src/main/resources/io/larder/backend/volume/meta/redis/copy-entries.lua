-- One step of a copy: copies entries from source directories to their copies, whose times stay as they are.
--
-- `skipped` lists the inodes to leave out, and `unused` the numbers for new inodes. The further arguments are triples of a
-- source, its copy and a cursor. Returns how many numbers it used, the entries and the space that it added, how many
-- triples it took, the triples that remain of those and of new directories, and the files that still need their chunks,
-- each as {name, source, the source's stored form, copy}.
local function change(top, step, is_immutable, skipped, unused, ...)
  take_step(top, step)
  local is_skipped, numbers, used = {}, {}, 0
  for inode in string.gmatch(skipped, '%d+') do
    is_skipped[inode] = true
  end
  for inode in string.gmatch(unused, '%d+') do
    numbers[#numbers + 1] = inode
  end
  local linked, new_directories, large_files = {}, {}, {}

  local function create(name, source, directory)
    used = used + 1
    if find(numbers[used]) then
      refuse('CORRUPT', 'inode ' .. numbers[used] .. ' is in use; run larder fsck --repair')
    end
    local copy = new_node(numbers[used], source.type, source.mode, directory.inode)
    copy_attributes(source, copy, is_immutable == '1' and IMMUTABLE or bit.band(directory.flags, SKIPS_TRASH))
    charge_volume(select(2, amounts_of(copy)), 1)
    if source.type == DIRECTORY then
      start_statistics(copy.inode)
      directory.links, directory.changed = directory.links + 1, true
      new_directories[#new_directories + 1] = {source.inode, copy.inode, '0'}
    elseif source.type == SYMLINK then
      local target = read('GET', 's' .. source.inode) or refuse('CORRUPT', 'the link ' .. source.inode .. ' has no target')
      write('SET', 's' .. copy.inode, target)
    end
    local chunks = read_chunks(source)
    for number, records in ipairs(chunks or {}) do
      write_chunk(copy.inode, number - 1, records)
    end
    if not chunks then
      large_files[#large_files + 1] = {name, source.inode, encode(source), copy.inode}
    end
    return copy
  end

  local function copy_of(name, source, directory)
    if source.type == DIRECTORY or source.links < 2 then
      return create(name, source, directory)
    end
    local earlier = linked[source.inode] or read('HGET', progress_key(top), source.inode)
    local copy = earlier and find(earlier)
    if copy then
      add_link(copy, directory.inode)
    else
      copy = create(name, source, directory)
      linked[source.inode] = copy.inode
      write('HSET', progress_key(top), source.inode, copy.inode)
    end
    return copy
  end

  local function is_full()
    return work >= BATCH_WORK or used == #numbers
  end

  local entries, total_space = 0, 0

  -- Copies a page, and returns the cursor to go on from, if any. Names that the copy has are skipped, so a page that is
  -- cut short can be read again.
  local function copy_page(source, directory, cursor)
    local page = read('HSCAN', 'd' .. source, cursor, 'COUNT', PAGE_ENTRIES)
    local fields, rest, seen, length, space, count = page[2], page[1] ~= '0' and page[1], {}, 0, 0, 0
    for i = 1, #fields, 2 do
      if is_full() then
        rest = cursor
        break
      end
      local name = fields[i]
      if not seen[name] and read('HEXISTS', 'd' .. directory.inode, name) == 0 then
        local inode = decimal(fields[i + 1], 2)
        local node = not is_skipped[inode] and find(inode)
        if node then
          local copy = copy_of(name, node, directory)
          local own_length, own_space = amounts_of(copy)
          write('HSET', 'd' .. directory.inode, name, string.char(copy.type) .. binary(copy.inode))
          seen[name], length, space, count, work = true, length + own_length, space + own_space, count + 1, work + 1
        end
      end
    end
    charge_entries(directory.inode, length, space, count)
    entries, total_space, work = entries + count, total_space + space, work + 1
    return rest
  end

  local triples, taken, remaining = {...}, 0, {}
  -- Do not begin a page that would most likely be cut short.
  while 3 * taken < #triples and (taken == 0 or (work < BATCH_WORK / 2 and not is_full())) do
    local source, copy, cursor = unpack(triples, 3 * taken + 1, 3 * taken + 3)
    cursor = copy_page(source, need_directory(copy), cursor)
    remaining[#remaining + 1] = cursor and {source, copy, cursor} or nil
    taken = taken + 1
  end
  for _, directory in ipairs(new_directories) do
    remaining[#remaining + 1] = directory
  end
  return {used, entries, text(total_space), taken, remaining, large_files}
end
