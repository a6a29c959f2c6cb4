-- Deletes a file that has no link and is not open. Returns the file if the caller must now free its chunks.
local function change(session, inode)
  local node = read('SISMEMBER', 'session' .. session, inode) == 1 and find(inode)
  write('SREM', 'session' .. session, inode)
  if node and node.links == 0 then
    destroy(node)
    if node.length > 0 then
      write('ZADD', 'delfiles', seconds_now(), inode .. ':' .. text(node.length))
      return {node}
    end
  end
end
