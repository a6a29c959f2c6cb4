package io.larder.vfs.model;

/**
 * What to create, and for whom.
 *
 * @param mode before the umask, which a default ACL takes the place of
 * @param target of a symbolic link; otherwise empty
 */
public record NewNode(
    FileType type, int mode, int umask, int uid, int gid, int device, Name target) {
  public static final Name NO_TARGET = Name.of("");
}
