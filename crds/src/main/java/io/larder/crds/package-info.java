/** The resources of {@code larder.io}, and what the operator and the driver both do with them. */
package io.larder.crds;
