<?php
// Asks an authority about a DN with SimpleSAMLphp, and prints the verified attributes as JSON.
// Usage: php simplesamlphp_client.php SP_ID SP_CERT SP_KEY AUTHORITY_METADATA DN tls|signature

require '/usr/share/simplesamlphp/lib/_autoload.php';

use SimpleSAML\Configuration;
use SimpleSAML\Module\saml\Message;

[, $entityId, $certificate, $key, $metadata, $dn, $proof] = $argv;
Configuration::setPreLoadedConfig(Configuration::loadFromArray([
    'tempdir' => dirname($metadata),
    'logging.handler' => 'stderr',
]));

[$published] = SimpleSAML\Metadata\SAMLParser::parseFile($metadata)->getAttributeAuthorities();
$authority = Configuration::loadFromArray($published);
$sp = Configuration::loadFromArray(
    ['entityid' => $entityId, 'certificate' => $certificate, 'privatekey' => $key]
    + ($proof === 'signature' ? ['saml.SOAPClient.certificate' => false] : [])
);

$issuer = new SAML2\XML\saml\Issuer();
$issuer->setValue($entityId);
$subject = new SAML2\XML\saml\NameID();
$subject->setValue($dn);
$subject->setFormat('urn:oasis:names:tc:SAML:1.1:nameid-format:X509SubjectName');
$query = new SAML2\AttributeQuery();
$query->setIssuer($issuer);
$query->setNameId($subject);
$query->setDestination($published['AttributeService'][0]['Location']);
if ($proof === 'signature') {
    Message::addSign($sp, $authority, $query);
}

$response = (new SAML2\SOAPClient())->send($query, $sp, $authority);
if (!$response->isSuccess()) {
    throw Message::getResponseError($response);
}
[$assertion] = $response->getAssertions();
if ($response->getInResponseTo() !== $query->getId() || !Message::checkSign($authority, $assertion)) {
    throw new Exception('The answer is not a signed one to this query.');
}
echo json_encode($assertion->getAttributes());
