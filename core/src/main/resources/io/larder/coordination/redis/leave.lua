-- ARGV: the member, its boot, and whether it leaves for good.
if bootOf(ARGV[1]) == ARGV[2] then
  (ARGV[3] == '1' and remove or markAway)(ARGV[1])
end
return 0
