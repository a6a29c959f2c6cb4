-- Sets a directory's limits, or removes its quota if `limits` is empty. A new quota starts from the given
-- usage.
local function change(inode, limits, space, inodes)
  need_directory(inode)
  if limits == '' then
    for _, key in ipairs({'dirQuota', 'dirQuotaUsedSpace', 'dirQuotaUsedInodes'}) do
      write('HDEL', key, inode)
    end
    return
  end
  local command = read('HEXISTS', 'dirQuota', inode) == 1 and 'HSETNX' or 'HSET'
  write('HSET', 'dirQuota', inode, limits)
  write(command, 'dirQuotaUsedSpace', inode, space)
  write(command, 'dirQuotaUsedInodes', inode, inodes)
end
