-- One step of a copy: copies chunks of a file that is too large for one script. Returns how many of the given indexes it took.
local function change(top, step, source, copy, ...)
  take_step(top, step)
  need_file(copy)
  local indexes, taken = {...}, 0
  while taken < #indexes and work < BATCH_WORK do
    taken = taken + 1
    local index = tonumber(indexes[taken])
    write_chunk(copy, index, read_chunk(source, index))
  end
  return {taken}
end
