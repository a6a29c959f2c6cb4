-- The last step of a copy: renames its top within its directory, and tags it with an extended attribute. Unless `source` is
-- empty, the top gets that directory's attributes.
local function change(top, step, is_immutable, source, parent, old_name, new_name, attribute, value)
  local directory = need_destination(parent)
  check_step(top, step)
  refuse_if_taken(directory, new_name)
  if look_up(directory, old_name) ~= top then
    refuse('NO_SUCH_NAME', 'the unfinished directory was moved')
  end
  local copy = need(top)
  write('HSET', 'x' .. top, attribute, value)
  if source ~= '' then
    local original = find(source)
    if not original or in_trash(original.parent) then
      refuse('NO_SUCH_ENTRY', 'the source was deleted, and has given only a part')
    end
    copy_attributes(original, copy, is_immutable == '1' and IMMUTABLE or copy.flags)
  end
  changed(copy)
  detach(directory, old_name, copy)
  attach(directory, new_name, copy)
  write('DEL', progress_key(top))
end
