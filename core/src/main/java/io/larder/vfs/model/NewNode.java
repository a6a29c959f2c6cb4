package io.larder.vfs.model;

/**
 * The type, permissions and owner of a node that is to be created.
 *
 * @param mode the requested mode, before the umask is applied; a default ACL applies instead of the
 *     umask
 * @param target the target of a symbolic link; otherwise empty
 */
public record NewNode(
    FileType type, int mode, int umask, int uid, int gid, int device, Name target) {
  public static final Name NO_TARGET = Name.of("");
}
