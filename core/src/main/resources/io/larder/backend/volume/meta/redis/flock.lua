-- Takes or releases a flock. `kind` is R, W, or U to unlock. Returns whether the request was granted, and
-- whether the session now holds any flock on the file.
local function change(inode, owner, kind, holds)
  local key, field = 'lockf' .. inode, SESSION .. '_' .. owner
  local holders = holders_of(key, holds == '1')
  for i = 1, #holders, 2 do
    if kind ~= 'U' and holders[i] ~= field and (kind == 'W' or holders[i + 1] == 'W') then
      -- As on Linux, a shared lock is given up on the way to an exclusive one. Two owners that
      -- both convert would otherwise wait for each other for ever.
      return {0, read('HEXISTS', key, field) == 1 and release_lock(key, field, holders) or session_holds(holders)}
    end
  end
  if kind == 'U' then
    return {1, release_lock(key, field, holders)}
  end
  hold(key, field, kind)
  return {1, 1}
end
