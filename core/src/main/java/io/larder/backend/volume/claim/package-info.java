/** Directories for claims: made, copied, limited and deleted with no mount. */
package io.larder.backend.volume.claim;
