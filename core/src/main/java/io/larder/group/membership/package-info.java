/**
 * Who the members of a cache group are, and which of them own each block. Code outside {@code
 * io.larder.group} may use this package, as the operator and the status commands do.
 *
 * <p>Start with {@link Registry}, in which each {@link Member} announces itself. Clients read a
 * {@link MembershipView} from the registry, and {@link Placement} maps blocks to its members.
 * {@link MemberStatus}, {@link MemberReport} and {@link MemberShares} describe the members to
 * people and to the operator.
 *
 * <p>{@link Member} and {@link MemberReport} are stored as JSON, and the status records are printed
 * by {@code --json}, so their component names must not change. Those names call a member that is
 * down "away", and one that is ejected "set aside".
 */
package io.larder.group.membership;
