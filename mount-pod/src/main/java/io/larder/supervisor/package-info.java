/** The processes of a mount: the server that answers the kernel, and its supervisor on a host. */
package io.larder.supervisor;
