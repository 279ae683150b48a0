{% extends 'common_group.cpp' %}
{% block maincode %}
    tcnet::{{call}};
{% endblock %}
