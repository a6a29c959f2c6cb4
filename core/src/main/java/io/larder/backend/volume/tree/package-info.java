/** Changes to a volume's tree by the programs that have no mount. */
package io.larder.backend.volume.tree;
