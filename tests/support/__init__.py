"""What the tests share: certificates, sites, servers and independent tools."""
