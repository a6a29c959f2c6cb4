-- Removes a member, or marks it down. It does nothing if another process has since taken the member's id.
-- ARGV: the member's id, its boot id, and whether it leaves permanently.
if bootOf(ARGV[1]) == ARGV[2] then
  (ARGV[3] == '1' and remove or markDown)(ARGV[1])
end
return 0
